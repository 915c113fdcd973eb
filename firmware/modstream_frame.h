/* Encoder for modstream's serial frame. Portable C99: no allocation, no state, any byte order. */

#ifndef MODSTREAM_FRAME_H
#define MODSTREAM_FRAME_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    MODSTREAM_WORDS = 1, /* 2 bytes a sample, each with its fold count */
    MODSTREAM_PACKED = 2 /* 1.5 bytes a sample, with the fold count of the first alone */
} modstream_payload;

#define MODSTREAM_UNKNOWN_COUNT (-128)

/* Bytes in a frame of n samples. A constant expression, for sizing buffers. */
#define MODSTREAM_FRAME_SIZE(payload, n) (16u + (size_t)(n) / 2u * ((payload) == MODSTREAM_WORDS ? 4u : 3u))

/* Writes one frame to `out` and returns its size, or 0 if an argument is wrong or `capacity` too small.
 *
 * index   of the first sample. Add n for every block, sent or not, so that the host can see a loss.
 * codes   n right-aligned 12-bit ADC codes; n is a multiple of 8, from 8 to 1024.
 * counts  n signed fold counts, or NULL. Words can carry -7 to 7; any other is sent as unknown.
 */
size_t modstream_encode(uint8_t *out, size_t capacity, modstream_payload payload, uint32_t index,
                        const uint16_t *codes, const int8_t *counts, size_t n);

#ifdef __cplusplus
}
#endif

#endif
