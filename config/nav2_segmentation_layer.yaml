# For the plugin github.com/kiwicampus/semantic_segmentation_layer, which gives each class a cost.
# Merge this into your Nav2 parameters. The classes are the bundled model's: list all of yours,
# since the layer logs an error for each one that it does not find here. See docs/nav2.md.
local_costmap:
  local_costmap:
    ros__parameters:
      plugins: [semantic_segmentation_layer, inflation_layer]
      semantic_segmentation_layer:
        plugin: semantic_segmentation_layer::SemanticSegmentationLayer
        enabled: true
        observation_sources: fuses
        fuses:
          segmentation_topic: /fuses/labels
          confidence_topic: /fuses/confidence
          labels_topic: /fuses/label_info
          pointcloud_topic: /fuses/points
          observation_persistence: 0.0
          expected_update_rate: 1.0
          min_obstacle_distance: 0.3
          max_obstacle_distance: 5.0
          tile_map_decay_time: 5.0
          use_cost_selection: true
          visualize_tile_map: false
          class_types: [free, avoided, lethal]  # without these, the layer ends its process
          free:
            classes: [sidewalk, sky]
            base_cost: 0
            max_cost: 0
            mark_confidence: 0
            samples_to_max_cost: 0
            dominant_priority: false
          avoided:
            classes: [road]
            base_cost: 100
            max_cost: 200
            mark_confidence: 128  # of 255
            samples_to_max_cost: 3
            dominant_priority: false
          lethal:
            classes: [building, pole, tree, sign, fence, car, pedestrian, bicyclist]
            base_cost: 200
            max_cost: 254
            mark_confidence: 100
            samples_to_max_cost: 2
            dominant_priority: true
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        cost_scaling_factor: 3.0
        inflation_radius: 0.55

# The same again, for the planner. ROS's YAML has no aliases.
global_costmap:
  global_costmap:
    ros__parameters:
      plugins: [static_layer, semantic_segmentation_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_subscribe_transient_local: true
      semantic_segmentation_layer:
        plugin: semantic_segmentation_layer::SemanticSegmentationLayer
        enabled: true
        observation_sources: fuses
        fuses:
          segmentation_topic: /fuses/labels
          confidence_topic: /fuses/confidence
          labels_topic: /fuses/label_info
          pointcloud_topic: /fuses/points
          observation_persistence: 0.0
          expected_update_rate: 1.0
          min_obstacle_distance: 0.3
          max_obstacle_distance: 5.0
          tile_map_decay_time: 5.0
          use_cost_selection: true
          visualize_tile_map: false
          class_types: [free, avoided, lethal]
          free:
            classes: [sidewalk, sky]
            base_cost: 0
            max_cost: 0
            mark_confidence: 0
            samples_to_max_cost: 0
            dominant_priority: false
          avoided:
            classes: [road]
            base_cost: 100
            max_cost: 200
            mark_confidence: 128
            samples_to_max_cost: 3
            dominant_priority: false
          lethal:
            classes: [building, pole, tree, sign, fence, car, pedestrian, bicyclist]
            base_cost: 200
            max_cost: 254
            mark_confidence: 100
            samples_to_max_cost: 2
            dominant_priority: true
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        cost_scaling_factor: 3.0
        inflation_radius: 0.55
