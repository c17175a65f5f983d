"""From the inclusions to single particles: connected pieces, split at their necks."""
