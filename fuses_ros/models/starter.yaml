color: bgr
scale: 1
mean: 128
std: 64
scores: logits
classes: camvid
alignment: centers
trim: false
