color: rgb
scale: 1
mean: 0
std: [255, 255, 255]
size: [64, 48]
layout: nchw
scores: logits
classes: [red, green, blue]
colors: ['#ff0000', [0, 255, 0], '#0000ff']
ignore: []
