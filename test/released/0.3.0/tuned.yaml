/**:
  ros__parameters:
    model: FOLDER/net.onnx
    superpixels: 20
    rotate: 180
    potentials: open
    drivable_classes: [green]
