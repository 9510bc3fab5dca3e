// A planner in a few lines: it yields to whoever may be at a crossing within 3 s.

#include <iostream>
#include <rclcpp/rclcpp.hpp>
#include <traj_agg_ros/planner.hpp>

using traj_agg_ros::msg::PredictedScene;

bool at_crossing(const traj_agg_ros::Box& box, double x = 20.0, double y = 0.0) {
  return std::hypot(box.x - x, box.y - y) < box.length / 2 + std::sqrt(box.var_x + box.var_y);
}

void plan(const PredictedScene& scene) {
  for (const auto& agent : traj_agg_ros::agents(scene)) {
    double risk = 0;
    for (const auto& mode : agent.modes) {
      bool crosses = false;
      for (int k = 0; k <= 30; ++k) crosses = crosses || at_crossing(mode.at(k / 10.0));
      if (crosses) risk += mode.probability;
    }
    if (risk > 0.1) std::cout << "yield to " << agent.id << std::endl;
  }
}

int main(int argc, char** argv) {
  rclcpp::init(argc, argv);
  auto node = rclcpp::Node::make_shared("planner");
  auto scenes = node->create_subscription<PredictedScene>("aggregate/scene", 1, &plan);
  rclcpp::spin(node);
}
