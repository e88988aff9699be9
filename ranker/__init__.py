"""Link analysis: arrays in, arrays out. Internal: the public API is `frontrank`."""
