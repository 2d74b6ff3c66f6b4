# Images to train on or to score. See docs/data.md.
root: null  # a folder with train/, val/ and test/, any folder of images, or one volume file; null: generated phantoms
values: auto  # for files that do not declare HU: auto | hu | attenuation (relative to water) | '[AIR,WATER]' stored values
# | range: each image from its lowest value to its highest, which is what auto means for MRI and blur

# Splitting a root that has no train/, val/ and test/. Fractions count subjects, never slices.
group_by: auto  # what a subject is: auto | series (a DICOM series, volume file or run of numbered files) | folder | file
val_fraction: 0.1
test_fraction: 0.1
seed: 0  # picks the held-out subjects and draws the phantoms; apart from the run's seed, so that runs share their splits

# Keep at most this many evenly spaced slices of a split; null: all.
train_limit: null
val_limit: null
test_limit: null

phantom_kind: body  # body | lab (holes, cracks) | mixed (those in turn) | materials | composites (fine and sharp) | machined | emitters (blur only)
phantom_blur: 0.0  # a scanner's unsharpness, as a Gaussian's standard deviation in pixels
phantom_haze: 0.0  # the fraction of phantoms that show beam hardening and a flat-field error
train_phantoms: 256  # the size of each split when there is no root
val_phantoms: 8
test_phantoms: 8
extra_phantoms: 0  # phantoms added to the training split of a root
