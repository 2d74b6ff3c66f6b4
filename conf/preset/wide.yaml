# @package _global_
# For projnet-evaluate: score the shipped model, untuned, on many objects, doses and arcs.
# benchmarks/wide_data.py lays out data.root.
checkpoint: shipped
groups: [patients, limbs, materials]
group_slices: 12
conditions:
  - {views: 24}
  - {views: 72, photons: 1e4}
  - {views: 360, photons: 1e5}
  - {views: 360, photons: 2e3}
  - {views: 120, arc: 120, photons: 1e5}
fineness: 2
operator:
  size: 256
data:
  values: attenuation
noise:
  jitter_deg: 0
rpgd:
  gamma: auto
  C: auto
  max_iterations: auto
tune:
  slices: 6
convergence:
  slices: 0
picture:
  window_hu: [-1000, 600]
