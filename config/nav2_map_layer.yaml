# The semantic map in stock Nav2, for a robot that has a map of its own on /map.
# Merge this into your Nav2 parameters, with your own layers before ours. See docs/nav2.md.
#
# `semantic_layer` holds the costs. `semantic_watchdog` marks nothing: its topic falls silent when
# the map goes blind, and a second later Nav2 neither plans nor drives. The three keys before them
# keep costs graded, let the highest layer win, and keep an unknown cell from hiding a lethal one.
local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      rolling_window: true
      plugins: [semantic_layer, semantic_watchdog, inflation_layer]
      trinary_costmap: false
      use_maximum: true
      track_unknown_space: false
      semantic_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: /fuses_map/costs
        map_subscribe_transient_local: true
      semantic_watchdog:
        plugin: nav2_costmap_2d::ObstacleLayer
        footprint_clearing_enabled: false
        observation_sources: fuses_map
        fuses_map:
          topic: /fuses_map/alive
          data_type: PointCloud2
          expected_update_rate: 1.0
          marking: true
          clearing: false
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        cost_scaling_factor: 3.0
        inflation_radius: 0.55

# A costmap that does not roll takes only grids on the very cells of /map.
global_costmap:
  global_costmap:
    ros__parameters:
      plugins: [static_layer, semantic_layer, semantic_watchdog, inflation_layer]
      trinary_costmap: false
      use_maximum: true
      track_unknown_space: false
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_subscribe_transient_local: true
      semantic_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_topic: /fuses_map/costs_on_map
        map_subscribe_transient_local: true
      semantic_watchdog:
        plugin: nav2_costmap_2d::ObstacleLayer
        footprint_clearing_enabled: false
        observation_sources: fuses_map
        fuses_map:
          topic: /fuses_map/alive
          data_type: PointCloud2
          expected_update_rate: 1.0
          marking: true
          clearing: false
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        cost_scaling_factor: 3.0
        inflation_radius: 0.55
