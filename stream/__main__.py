import sys

from stream.cli import main

if not sys.flags.safe_path:  # the working directory goes last, so that a nodes.py in it hides nothing
    sys.path.append(sys.path.pop(0))
main(prog_name="modstream")
