// A planner in a few lines: it takes the fastest safe speed north, across the road at x = 20.

#include <iostream>
#include <rclcpp/rclcpp.hpp>
#include <traj_agg_ros/planner.hpp>

using traj_agg_ros::msg::PredictedScene;

void plan(const PredictedScene& scene) {
  const std::vector<double> speeds{8, 4, 0};
  std::vector<double> times;
  std::vector<traj_agg_ros::Plan> plans(speeds.size());
  for (int k = 0; k <= 30; ++k) times.push_back(k / 10.0);
  for (std::size_t i = 0; i < speeds.size(); ++i) {
    for (double t : times) plans[i].push_back({20, speeds[i] * t - 12, M_PI / 2});
  }
  const auto risks = traj_agg_ros::risks(traj_agg_ros::agents(scene), plans, times, 4.5, 1.8);
  for (std::size_t i = 0; i < speeds.size(); ++i) {
    if (risks[i].probability < 0.1) {
      std::cout << "drive at " << speeds[i] << " m/s" << std::endl;
      break;
    }
    std::cout << "yield to " << *risks[i].agent << std::endl;
  }
}

int main(int argc, char** argv) {
  rclcpp::init(argc, argv);
  auto node = rclcpp::Node::make_shared("planner");
  auto scenes = node->create_subscription<PredictedScene>("aggregate/scene", 1, &plan);
  rclcpp::spin(node);
}
