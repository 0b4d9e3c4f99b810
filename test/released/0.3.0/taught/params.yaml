# Written by `fuses teach`. Values that you add to this section are kept.
/**:
  ros__parameters:
    # The default potentials are for non-commercial use only. For commercial use, write `potentials: "open"`.
    # docs/terms.md in fuses_ros says which file is under which terms.
    potentials: "open"
    drivable_classes: ["gravel path"]
    rotate: 180
