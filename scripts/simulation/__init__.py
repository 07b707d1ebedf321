"""The demo: a simulated home that publishes to a private store."""
