# The node's parameters. The launch files read this first, and then your `params_file`.
# All are at their defaults but `budget_ms`. docs/node.md has their ranges.
/**:
  ros__parameters:
    # Path of an ONNX model. Empty: the bundled starter model.
    model: ""
    # ONNX Runtime's execution provider. One of cpu, cuda, tensorrt, openvino.
    provider: cpu
    # Threads for the network. 0: one for each core.
    threads: 0
    # paper is the paper's recipe, which does not use refine or the settings after it. One of
    # default, paper.
    preset: default
    # About how many superpixels. More follow finer edges.
    superpixels: 1000
    # slic is ours, the rest are OpenCV's and far slower. auto: slic, or lsc for the paper. One of
    # auto, slic, lsc, opencv_slic, seeds.
    superpixel_method: auto
    # The method that gives the first labels and bound. One of fuses, dars, expansion, lbp, trws,
    # exact.
    solver: fuses
    # Time for the solver, bound included. 0: no limit.
    budget_ms: 20.0
    # Reduce the problem first, and close the solver's gap afterwards.
    refine: true
    # Restores things thinner than a cell of the network's output.
    sharpening: 1.5
    # Cost of a pixel of class border. More removes more speckle.
    smoothing: 2.0
    # Colour difference at which a border costs half.
    edge_contrast: 30.0
    # Cost of a class that no look-alike region has.
    context: 3.5
    # How far thin or rare classes are spared those two.
    thin_protection: 5.0
    # Carry evidence from frame to frame along optical flow.
    temporal: true
    # The past's share of the evidence. More is steadier.
    temporal_weight: 0.8
    # Seconds between frames after which the past is dropped.
    temporal_max_gap: 0.5

    # Configure and activate without a lifecycle manager.
    autostart: true
    # compressed subscribes to image/compressed. One of raw, compressed.
    image_transport: raw
    # Of the image subscription. One of best_effort, reliable.
    reliability: best_effort
    # Larger images are rejected before they are decoded.
    max_pixels: 33554432
    # The labels' share of ~/overlay.
    overlay_opacity: 0.5
    # Write class names, time and gap on ~/overlay.
    overlay_legend: true
    # Seconds without an image before health is STALE.
    stale_after: 3.0
    # WARN below this many images a second.
    warn_input_rate: 1.0
    # WARN above this share of images dropped.
    warn_dropped: 0.75
    # WARN above this 95th percentile of latency.
    warn_latency_ms: 500.0
    # ERROR above this 95th percentile of latency.
    error_latency_ms: 2000.0
    # WARN above this share of solves cut short.
    warn_over_budget: 0.25
    # WARN above this mean proved gap, as a share of the energy.
    warn_gap: 0.5
