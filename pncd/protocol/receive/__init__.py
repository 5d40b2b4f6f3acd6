"""The receiving half: upstreams, decoders and feedback."""
