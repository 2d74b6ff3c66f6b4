# Simulated measurements: jitter, then Poisson noise, then Gaussian noise. See docs/data.md.
snr_db: null  # Gaussian noise at exactly this 20 log10(|sinogram| / |noise|); null: none
blur: 0.0  # standard deviation, in detectors, of a blur that correlates the Gaussian noise; 0: white
photons: null  # Poisson noise: photons that reach a detector cell through air, in each view; null: none
crosstalk: 0.0  # like blur, for the Poisson noise, which keeps its size
attenuation_scale: 8.0  # for Poisson noise and scatter, the line integral of water across the image's width: 0.02 /mm x 400 mm
jitter_deg: 0.05  # standard deviation of each view's angle error, which the reconstruction does not know
jitter_probability: 1.0  # that a sinogram is jittered
hardening: 0.0  # beam hardening in CT: the fraction by which the darkest ray reads too low
scatter: 0.0  # in CT, the fraction of the darkest ray's photons that are scatter, which lights all detectors alike
wobble: 0.0  # in CT, the root mean square of each view's sideways shift, in detectors
stripes: 0.0  # in CT, errors that a detector makes in every view, relative to the sinogram's root mean square
thin_rays: 0.0  # of sinograms simulated on a finer grid, the fraction whose rays are lines, not as wide as a detector
