"""A record's figures drawn as SVG. Hatching and marks carry the meaning, so colour only helps."""
