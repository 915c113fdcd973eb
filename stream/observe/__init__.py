"""What a running graph tells the outside: its status, health and metrics, and its signs of life."""
