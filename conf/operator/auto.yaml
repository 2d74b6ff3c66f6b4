# The geometry. What you type wins, then what the scan file says, then the checkpoint's, then the default in brackets.
beam: null  # parallel, fan or cone [fan if a source distance is given, else parallel]
size: null  # pixels along the image's side [512; for a scan, enough to cover its field]
views: null  # equal steps over the arc [45]
detectors: null  # [enough to see the whole image: 729 at 512 pixels]
arc: null  # degrees; negative turns the other way [180 parallel, 360 fan]
endpoint: null  # whether the last view lies on the arc's end [false]
start: null  # degrees of the first view [0]
angles: null  # a list of degrees, in place of views, arc and start. For a file of them, see scan.angles
center: null  # 0-based detector column of the rotation axis, or auto to estimate it from a scan [the middle]
pixel_size: null  # all lengths share one unit [1; for a scan, the distance between rays at the axis]
detector_pitch: null  # [the width of a pixel's shadow]
source_to_axis: null  # fan and cone beam only
source_to_detector: null  # fan and cone beam only
support: null  # square, or circle to keep the image inside what every view covers [square; for a scan, detected]
backend: null  # astra, native, fourier, or auto: ASTRA on CUDA; on the CPU native, or fourier for large, dense parallel scans [auto]

# Cone beam only.
slices: null  # of the volume, centred on the source's plane [as many as lie level with the detector's rows]
rows: null  # of the detector [the scan's]
row_pitch: null  # [detector_pitch]
center_row: null  # 0-based detector row in the source's plane, or auto to estimate it [the file's; else the middle, unless another fits clearly better]
tilt: null  # degrees by which the axis leans towards higher columns in higher rows, or auto [estimated, if it is clear]
helix: null  # the length by which the source rises towards higher slices in each turn [0]
lean: null  # degrees by which the axis's end with the higher slices leans towards the source, as in laminography [0]
vectors: null  # a file with twelve numbers for each view, as ASTRA's cone_vec has them, in place of all other geometry
refine: null  # false leaves the direction, the arc, the source's row and each view's place as stated [true]
