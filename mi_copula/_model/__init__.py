"""What is decided before sampling: settings, margins, blocks and terms."""
