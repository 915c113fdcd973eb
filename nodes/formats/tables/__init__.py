"""Text, NumPy and MATLAB files: tables whose columns, units and timing have to be worked out."""
