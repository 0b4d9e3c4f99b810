# Stock Nav2 keeps off whatever `~/obstacles` holds, even a lawn that is as flat as the path, and
# forgets it once `~/free_space` shows the ground there. Merge this into your Nav2 parameters, and
# set the node's `drivable_classes`. See docs/nav2.md.
#
# Keep `expected_update_rate`, which is in seconds. The node sends no cloud when it cannot see, and
# after so long without one Nav2 neither plans nor drives.
local_costmap:
  local_costmap:
    ros__parameters:
      # Your own layers come first. This one is apart from them, or a lidar's rays would clear it.
      plugins: [semantic_obstacle_layer, inflation_layer]
      semantic_obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        enabled: true
        combination_method: 1
        # The layer and its sources each drop points below 0 m unless told otherwise, and the
        # ground lies at about 0 m.
        min_obstacle_height: -0.5
        max_obstacle_height: 2.0
        observation_sources: fuses fuses_free_space
        fuses:
          topic: /fuses/obstacles
          data_type: PointCloud2
          expected_update_rate: 1.0
          min_obstacle_height: -0.5
          max_obstacle_height: 2.0
          marking: true
          clearing: false
          obstacle_min_range: 0.0
          obstacle_max_range: 4.0
        fuses_free_space:
          topic: /fuses/free_space
          data_type: PointCloud2
          expected_update_rate: 1.0
          min_obstacle_height: -0.5
          max_obstacle_height: 2.0
          marking: false
          clearing: true
          # Marks that are nearer to the camera stay. If it first sees the ground much farther away,
          # raise this to that distance.
          raytrace_min_range: 0.5
          raytrace_max_range: 4.5
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        cost_scaling_factor: 3.0
        inflation_radius: 0.55

# The same again, so that the planner goes round the lawn too. ROS's YAML has no aliases.
global_costmap:
  global_costmap:
    ros__parameters:
      plugins: [static_layer, semantic_obstacle_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_subscribe_transient_local: true
      semantic_obstacle_layer:
        plugin: nav2_costmap_2d::ObstacleLayer
        enabled: true
        combination_method: 1
        min_obstacle_height: -0.5
        max_obstacle_height: 2.0
        observation_sources: fuses fuses_free_space
        fuses:
          topic: /fuses/obstacles
          data_type: PointCloud2
          expected_update_rate: 1.0
          min_obstacle_height: -0.5
          max_obstacle_height: 2.0
          marking: true
          clearing: false
          obstacle_min_range: 0.0
          obstacle_max_range: 4.0
        fuses_free_space:
          topic: /fuses/free_space
          data_type: PointCloud2
          expected_update_rate: 1.0
          min_obstacle_height: -0.5
          max_obstacle_height: 2.0
          marking: false
          clearing: true
          raytrace_min_range: 0.5
          raytrace_max_range: 4.5
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        cost_scaling_factor: 3.0
        inflation_radius: 0.55
