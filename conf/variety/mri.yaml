# Every ordinary Cartesian scan: the shipped MRI model's mix. none.yaml explains the keys that all problems share.
defaults:
  - none
  - _self_

instrument:
  acceleration: [3, 11]
  center_lines: [13, 26]
  coils: [5, 12]
  single_share: 0.05  # scans with one coil
  random_share: 0.17  # of random lines
  poisson_share: 0.08  # of Poisson-disc masks. The rest are equispaced
  fold_share: 0.15  # objects wider than the field of view
  partial_share: 0.08  # partial Fourier, or k-space padded with zeros
  reference_share: 0.0  # scans with gaps in the middle of k-space too, whose coil maps come from a separate scan
gaussian_share: 0.98
snr_db: [15, 45]
turns: true
sizes: [96, 168]
spots: [25, 200]
mix:
  - {share: 0.5, zoom_share: 0.7, zoom: [0.95, 1.5], spot_share: 0.2}
  - {share: 0.3, detail: [1.1, 1.8], sizes: [96, 144], crack_share: 0.1}
  - {share: 0.06, phantom: body, fine_share: 0.7, sizes: [96, 144]}
  - {share: 0.14, phantom: lab, fine_share: 0.9, sizes: [96, 144]}
