"""What is random in an episode: fading laws, synthetic and replayed channels, and their streams."""

from macenv.channels.synthetic import doppler_correlation

__all__ = ["doppler_correlation"]
