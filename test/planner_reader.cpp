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

int main() {
  PredictedScene scene;
  auto &tracks = scene.tracks;
  auto &paths = scene.predictions;
  for (std::vector<double> times, grid; read(times);) {
    read(grid), read(scene.bases), read(scene.corrections);
    read(tracks.ids), read(tracks.classes), read(tracks.poses), read(tracks.sizes);
    read(paths.mode_counts), read(paths.origins), read(paths.probabilities), read(paths.means);
    read(paths.covariances), read(paths.mode_steps);
    paths.time_step = grid[0], paths.steps = static_cast<std::uint32_t>(grid[1]);
    if (times.empty()) plan(scene);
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
