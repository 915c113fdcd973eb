#include "modstream_frame.h"

#define SYNC 0x314D5AA5u
#define SYNC_SIZE 4u
#define CODE_MASK 0x0FFFu
#define UNKNOWN_NIBBLE 8u

/* zlib's CRC-32, four bits at a time. The STM32F1's CRC unit computes a different one. */
static uint32_t crc32(const uint8_t *data, const uint8_t *end)
{
    static const uint32_t table[16] = {
        0x00000000u, 0x1DB71064u, 0x3B6E20C8u, 0x26D930ACu,
        0x76DC4190u, 0x6B6B51F4u, 0x4DB26158u, 0x5005713Cu,
        0xEDB88320u, 0xF00F9344u, 0xD6D6A3E8u, 0xCB61B38Cu,
        0x9B64C2B0u, 0x86D3D2D4u, 0xA00AE278u, 0xBDBDF21Cu,
    };
    uint32_t crc = 0xFFFFFFFFu;
    while (data < end) {
        crc ^= *data++;
        crc = (crc >> 4) ^ table[crc & 15u];
        crc = (crc >> 4) ^ table[crc & 15u];
    }
    return ~crc;
}

/* Appends the low `size` bytes of `value`, least significant first. */
static uint8_t *put(uint8_t *at, uint32_t value, unsigned size)
{
    for (; size > 0; size--, value >>= 8)
        *at++ = (uint8_t)value;
    return at;
}

static uint32_t nibble(int count)
{
    return count >= -7 && count <= 7 ? (uint32_t)count & 15u : UNKNOWN_NIBBLE;
}

size_t modstream_encode(uint8_t *out, size_t capacity, modstream_payload payload, uint32_t index,
                        const uint16_t *codes, const int8_t *counts, size_t n)
{
    uint8_t *at = out;

    if (!out || !codes || (payload != MODSTREAM_WORDS && payload != MODSTREAM_PACKED))
        return 0;
    if (n < 8 || n > 1024 || n % 8 != 0 || capacity < MODSTREAM_FRAME_SIZE(payload, n))
        return 0;

    at = put(at, SYNC, SYNC_SIZE);
    at = put(at, (uint32_t)payload, 1);
    at = put(at, (uint32_t)(counts ? counts[0] : MODSTREAM_UNKNOWN_COUNT), 1);
    at = put(at, (uint32_t)n, 2);
    at = put(at, index, 4);
    if (payload == MODSTREAM_WORDS) {
        for (size_t i = 0; i < n; i++)
            at = put(at, (codes[i] & CODE_MASK) | (counts ? nibble(counts[i]) : UNKNOWN_NIBBLE) << 12, 2);
    } else {
        for (size_t i = 0; i < n; i += 2)
            at = put(at, (codes[i] & CODE_MASK) | (uint32_t)(codes[i + 1] & CODE_MASK) << 12, 3);
    }
    at = put(at, crc32(out + SYNC_SIZE, at), 4);
    return (size_t)(at - out);
}
