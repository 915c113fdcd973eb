"""What boards say on the wire. Each decoder takes bytes and gives runs of samples, with no I/O."""
