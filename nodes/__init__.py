"""What runs in the graph: sources, decoders, unfolders and sinks. Only `nodes.dsp` is a public import."""
