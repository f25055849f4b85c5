"""The design methods: modes in, gains out. Nothing here knows of graphs or `StateSpace`."""
