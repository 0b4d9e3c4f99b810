# The node's parameters. The launch files read this first, and then your `params_file`.
# All are at their defaults but `budget_ms` and `deadline_ms`. docs/node.md has their ranges.
/**:
  ros__parameters:
    # An ONNX model, or its folder. Empty: the bundled starter model.
    model: ""
    # ONNX Runtime's execution provider. One of cpu, cuda, tensorrt, openvino.
    provider: cpu
    # Options for provider, each as name=value, such as device_id=1 or trt_fp16_enable=true.
    provider_options: [""]
    # Threads for the network. 0: one for each usable core.
    threads: 0
    # paper is the paper's method. It uses no past frames, no refine and no learned costs. One of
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
    # Reduce the MRF before the solver, and tighten its labels and bound afterwards.
    refine: true
    # Restores things that are thinner than one pixel of the network's output.
    sharpening: 1.5
    # Scales the learned cost of class borders. More removes more speckle.
    smoothing: 2.0
    # Higher values make a class border between unlike colours cost more.
    edge_contrast: 30.0
    # Higher values penalise a class that no similar-looking region has. 0: no learned costs.
    context: 3.5
    # Higher values shield thin or rare classes from smoothing and context.
    thin_protection: 5.0
    # Mix in the scores of past frames, moved along the optical flow.
    temporal: true
    # How much past frames count in that mix. More is steadier.
    temporal_weight: 0.8
    # Seconds between frames after which the past is dropped.
    temporal_max_gap: 0.5
    # Labels are due this long after a frame arrives. If the network is late, its newest result is
    # carried to the frame. 0: wait for the network.
    deadline_ms: 33.0
    # Run the network on one frame in so many, and carry its result between them.
    network_every: 1
    # A result of the network that is older is not carried.
    max_evidence_age_ms: 1000.0
    # An image that is black where the camera sees the robot or nothing. Those pixels get the label
    # 255. Empty: none.
    mask: ""
    # Which learned costs. default gains more, but is for non-commercial use. open is under
    # Apache-2.0. One of default, open.
    potentials: default
    # Degrees clockwise by which the camera's frame must be turned to stand upright. The outputs
    # stay in the camera's own pixels.
    rotate: 0
    # Add to carried evidence what a small student of the network sees in each frame.
    student: true

    # The images' true encoding, if their driver declares a wrong one. Empty: as declared.
    encoding: ""
    # The 16-bit grey value that becomes black.
    mono16_min: 0
    # The one that becomes white. 0: both follow the images.
    mono16_max: 0
    # Whether the image still has its distortion. auto: rectified if the topic's name has rect in
    # it. One of auto, raw, rectified.
    lens: auto
    # The most that the stamps of an image and of its depth may differ.
    depth_tolerance_ms: 20.0
    # Refuse depth or a CameraInfo that seems to be of another camera than the image.
    check_frame_ids: true
    # The classes of ~/obstacles. Empty: all but drivable_classes and the sky.
    obstacle_classes: [""]
    # The classes of ~/free_space. What stands up from them is still an obstacle.
    drivable_classes: [""]
    # The thinned clouds have one point for each cube of so many metres.
    obstacle_spacing: 0.05
    # The depth's unit in metres or, if above 1, its units in a metre: 5000 for TUM, 256 for KITTI.
    # 0: as the recording says, or else millimetres for 16 bits and metres for floats.
    depth_scale: 0.0
    # Of the images' frame. optical has z ahead; body has x ahead and z up, as Gazebo's has. auto:
    # as the transforms show, or else optical. One of auto, optical, body.
    camera_axes: auto
    # The robot's frame, with z up. Empty: base_footprint, or else base_link.
    base_frame: ""
    # For the map: degrees by which the camera looks further down than its transforms say.
    pitch_correction: 0.0
    # Configure and activate without a lifecycle manager.
    autostart: true
    # Any other than raw is added to the topic's name, as in image/compressed. One of raw,
    # compressed, zstd.
    image_transport: raw
    # Of the subscriptions. auto: each follows what its publishers offer. One of auto, best_effort,
    # reliable.
    reliability: auto
    # Larger images are rejected before they are decoded.
    max_pixels: 33554432
    # The labels' share of ~/overlay.
    overlay_opacity: 0.5
    # Write class names, time, gap and bound on ~/overlay.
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
    # WARN above this share of images that never arrive.
    warn_lost: 0.1
    # Subscribe to depth, and use it.
    use_depth: false
    # Any other than raw is added to the topic's name, as in depth/compressedDepth. One of raw,
    # compressedDepth, compressed, zstd.
    depth_transport: raw
    # The longest wait for an image's depth. It waits only if the last depth came so soon.
    depth_wait_ms: 10.0
    # WARN above this share of frames without depth.
    warn_no_depth: 0.25
    # Frames that may wait for their turn. Above 1, fewer are dropped and labels come later.
    queue_size: 1
