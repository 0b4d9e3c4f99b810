# Stock Nav2 keeps off whatever `~/obstacles` holds, even a lawn that is as flat as the path.
# Merge this into your Nav2 parameters, and set the node's `drivable_classes`. See docs/depth.md.
local_costmap:
  local_costmap:
    ros__parameters:
      # Your own layers come first. This one is apart from them, or a lidar's rays would clear it.
      plugins: [semantic_obstacle_layer, inflation_layer]
      semantic_obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        enabled: true
        combination_method: 1
        # The layer and its source each drop points below 0 m unless told otherwise, and a lawn
        # lies at about 0 m.
        min_obstacle_height: -0.5
        max_obstacle_height: 2.0
        observation_sources: fuses
        fuses:
          topic: /fuses/obstacles
          data_type: PointCloud2
          min_obstacle_height: -0.5
          max_obstacle_height: 2.0
          marking: true
          obstacle_min_range: 0.0
          obstacle_max_range: 4.0
          clearing: true
          # At least as far as the nearest ground that the camera sees. Rays would otherwise clear
          # the lawn just ahead of the wheels, and nothing would mark it again.
          raytrace_min_range: 1.0
          raytrace_max_range: 4.0
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        cost_scaling_factor: 3.0
        inflation_radius: 0.55
