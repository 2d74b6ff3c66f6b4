"""Generated slices, as attenuation relative to water."""
