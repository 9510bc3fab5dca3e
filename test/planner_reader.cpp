// Reads scenes as text, each a line for every field, and prints what the C++ reader makes of them.
// test_planner.py writes example.hpp, which is the example planner without its node.
#include <cstdio>
#include <sstream>
#include <string>

#include "example.hpp"

template <class Values>
bool read(Values& values) {
  std::string line, word;
  std::getline(std::cin, line);
  values.clear();
  for (std::istringstream words(line); words >> word;) {
    values.push_back(static_cast<typename Values::value_type>(std::stold(word)));
  }
  return std::cin.good();
}

// Each plan's risk, and then each agent's overlap with its last pose.
void print_risks(const PredictedScene& scene, const std::vector<double>& poses,
                 const std::vector<double>& times) try {
  std::vector<traj_agg_ros::Plan> plans;
  for (std::size_t i = 0; i < poses.size(); i += 3) {
    if (i / 3 % times.size() == 0) plans.emplace_back();
    plans.back().push_back({poses[i], poses[i + 1], poses[i + 2]});
  }
  const auto all = traj_agg_ros::agents(scene);
  auto own = plans.begin();
  for (const auto& risk : traj_agg_ros::risks(all, plans, times, 4.5, 1.8)) {
    std::printf("%s %.17g %.17g", risk.agent ? std::to_string(*risk.agent).c_str() : "None",
                risk.probability, risk.seconds.value_or(-9));
    const auto [x, y, heading] = (own++)->back();
    for (const auto& agent : all) {
      std::printf(" %.17g", agent.overlap(times.back(), x, y, heading, 4.5, 1.8));
    }
    std::printf("\n");
  }
} catch (const std::invalid_argument& error) {
  std::puts(error.what());
}

int main() {
  PredictedScene scene;
  auto &tracks = scene.tracks;
  auto &paths = scene.predictions;
  for (std::vector<double> times, grid, poses; read(times);) {
    read(poses), read(grid), read(scene.bases), read(scene.corrections);
    read(tracks.ids), read(tracks.classes), read(tracks.poses), read(tracks.sizes);
    read(paths.mode_counts), read(paths.origins), read(paths.probabilities), read(paths.means);
    read(paths.covariances), read(paths.mode_steps);
    paths.time_step = grid[0], paths.steps = static_cast<std::uint32_t>(grid[1]);
    if (times.empty()) plan(scene);
    if (!poses.empty()) {
      print_risks(scene, poses, times);
      continue;
    }
    for (const auto& agent : traj_agg_ros::agents(scene)) {
      for (const auto& mode : agent.modes) {
        for (double time : times) {
          const auto b = mode.at(time);
          std::printf("%s %d %d", std::to_string(agent.id).c_str(), agent.kind, agent.basis);
          for (double value : {agent.correction, mode.probability, mode.horizon, b.x, b.y, b.heading,
                               b.var_x, b.cov_xy, b.var_y, b.var_heading, b.length, b.width}) {
            std::printf(" %.17g", value);
          }
          for (const auto& corner : b.corners()) std::printf(" %.17g %.17g", corner[0], corner[1]);
          std::printf("\n");
        }
      }
    }
  }
}
