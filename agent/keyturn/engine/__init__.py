"""A YANG 1.1 engine for any module: schema, immutable data trees, codecs, validation, filters."""
