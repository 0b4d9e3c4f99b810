# Written by `fuses teach` on the backbone 'backbone'.
classes:
  - "sky"
  - "lawn"
  - "gravel path"
colors: ["#3c96ff", "#46d23c", "#c83cdc"]
color: "rgb"
scale: 0.00392156862745098
mean: [0.485, 0.456, 0.406]
std: [0.229, 0.224, 0.225]
resize: "stretch"
interpolation: "antialias"
size: [336, 252]
scores: "logits"
alignment: "centers"
trim: false
