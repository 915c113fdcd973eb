"""The edge that other programs and hosts meet: endpoints, keys, publishing and subscribing."""
