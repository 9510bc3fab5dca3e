// Reads a scene, and gives a plan's risk. traj_agg_ros/planner.py is the same in Python.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <vector>

#include <traj_agg_ros/msg/predicted_scene.hpp>
#include <traj_agg_ros/overlap.hpp>

namespace traj_agg_ros {

// It points into the message, which must outlive it. Arrays that are too short throw out_of_range.
class Mode {
 public:
  Mode(const msg::PredictedScene& scene, std::size_t agent, std::size_t mode)
      : probability(scene.predictions.probabilities.at(mode)),
        horizon(scene.predictions.mode_steps.at(mode) * scene.predictions.time_step),
        scene_(&scene), agent_(agent), first_(mode * scene.predictions.steps),
        steps_(scene.predictions.mode_steps.at(mode)) {}

  double probability, horizon;  // the horizon is in seconds

  // At this time after the stamp. Past `horizon` it coasts, and its covariance grows.
  Box at(double seconds) const {
    const double place = std::max(0.0, seconds / scene_->predictions.time_step);
    const auto step = static_cast<std::size_t>(std::min(place, std::max(steps_ - 1.0, 0.0)));
    const State before = pose(step), after = pose(step + 1), start = pose(0), end = pose(steps_);
    const double share = place - static_cast<double>(step), within = std::min(share, 1.0);
    const double growth = std::pow(std::max(place / steps_, 1.0), 3);
    const auto mix = [&](std::size_t i, double s) { return before[i] + s * (after[i] - before[i]); };
    const double turned = before[2] + within * std::remainder(after[2] - before[2], kTurn);
    const auto& tracks = scene_->tracks;
    Box box{mix(0, share), mix(1, share), std::remainder(turned, kTurn),
            growth * mix(3, within), growth * mix(4, within), growth * mix(5, within),
            growth * mix(6, within), tracks.sizes.at(2 * agent_), tracks.sizes.at(2 * agent_ + 1)};
    if (std::isnan(tracks.poses.at(3 * agent_ + 2)) &&
        std::hypot(end[0] - start[0], end[1] - start[1]) < kStanding) {
      box.length = box.width = std::hypot(box.length, box.width);  // which holds it at any heading
      box.var_heading = kAnyHeading;
    }
    return box;
  }

  // As `at`, for overlaps: a heading that is not known is the path's, and does not spin the box.
  std::vector<Box> boxes(const std::vector<double>& times) const {
    std::vector<Box> found;
    for (const double seconds : times) {
      Box& box = found.emplace_back(at(seconds));
      if (box.var_heading == kAnyHeading || pose(1)[6] >= kAnyHeading) box.var_heading = 0;
    }
    return found;
  }

 private:
  using State = std::array<double, 7>;  // x, y, heading and the covariance
  static constexpr double kTurn = 6.283185307179586;
  static constexpr double kStartShare = 0.1;  // of the first step's covariance, at time zero
  static constexpr double kStanding = 1.0;  // metres: a shorter path does not tell a heading
  static constexpr double kAnyHeading = kTurn * kTurn / 12;  // the variance of an even spread

  // Step 0 is the tracked pose.
  State pose(std::size_t step) const {
    const auto& paths = scene_->predictions;
    const auto& tracked = scene_->tracks.poses;
    const std::size_t row = first_ + (step ? step - 1 : 0);
    State found{};
    for (std::size_t i = 0; i < 2; ++i) {
      found[i] = step ? paths.origins.at(2 * agent_ + i) + paths.means.at(3 * row + i)
                      : tracked.at(3 * agent_ + i);
    }
    const double heading = tracked.at(3 * agent_ + 2);
    found[2] = step || std::isnan(heading) ? paths.means.at(3 * row + 2) : heading;
    for (std::size_t i = 0; i < 4; ++i) {
      found[3 + i] = (step ? 1.0 : kStartShare) * paths.covariances.at(4 * row + i);
    }
    return found;
  }

  const msg::PredictedScene* scene_;
  std::size_t agent_, first_;
  std::uint32_t steps_;
};

struct Agent {
  std::uint64_t id;
  std::uint8_t kind;        // one of the classes of TrackedAgents
  std::uint8_t basis;       // NONE, FRESH, CARRIED or GUARD of PredictedScene
  double correction;        // metres
  std::vector<Mode> modes;  // best first, and never empty

  // The probability that its box overlaps this one, at this time after the stamp.
  double overlap(double seconds, double x, double y, double heading, double length,
                 double width) const;
};

// Of one plan. `agent` and `seconds` are empty if nothing comes near it.
struct Risk {
  double probability = 0;
  std::optional<std::uint64_t> agent;  // the id of the one that adds most
  std::optional<double> seconds;       // when that agent's riskiest mode is likeliest to overlap
};

// Every tracked or predicted agent.
inline std::vector<Agent> agents(const msg::PredictedScene& scene) {
  std::vector<Agent> found;
  for (std::size_t row = 0, mode = 0; row < scene.tracks.ids.size(); ++row) {
    found.push_back({scene.tracks.ids[row], scene.tracks.classes.at(row), scene.bases.at(row),
                     scene.corrections.at(row), {}});
    for (auto left = scene.predictions.mode_counts.at(row); left > 0; --left) {
      found.back().modes.emplace_back(scene, row, mode++);
    }
  }
  return found;
}
std::vector<Agent> agents(const msg::PredictedScene&&) = delete;  // its modes would dangle

// The risk that a box of this size meets any of the agents, for each of the plans. A plan has a
// pose for each of the `times` after the stamp. A mode counts once, with its highest overlap, and
// agents are taken to be independent. Bad arguments throw invalid_argument.
inline std::vector<Risk> risks(const std::vector<Agent>& agents, const std::vector<Plan>& plans,
                               const std::vector<double>& times, double length, double width) {
  const auto require = [](bool holds, const char* what) {
    if (!holds) throw std::invalid_argument(what);
  };
  require(!times.empty(), "`times` must not be empty");
  for (const double seconds : times) require(std::isfinite(seconds), "`times` must be finite");
  require(length > 0 && std::isfinite(length), "`length` must be a positive number of metres");
  require(width > 0 && std::isfinite(width), "`width` must be a positive number of metres");
  for (const Plan& plan : plans) {
    require(plan.size() == times.size(), "`plans` must each have a pose for each of `times`");
    for (const Pose& p : plan) {
      require(std::isfinite(p.x + p.y + p.heading), "`plans` must be finite");
    }
  }

  const detail::Plans candidates(plans, times.size(), length, width);
  std::vector<Risk> found(plans.size());
  std::vector<double> worst(plans.size());
  for (const Agent& agent : agents) {
    std::vector<double> shares(plans.size()), most(plans.size()), when(plans.size());
    for (const Mode& mode : agent.modes) {
      const auto peaks = candidates.highest_overlaps(mode.boxes(times));
      for (std::size_t p = 0; p < plans.size(); ++p) {
        const double part = mode.probability * peaks[p].overlap;
        shares[p] = std::min(shares[p] + part, 1.0);
        if (part > most[p]) most[p] = part, when[p] = times[peaks[p].step];
      }
    }
    for (std::size_t p = 0; p < plans.size(); ++p) {
      found[p].probability += (1 - found[p].probability) * shares[p];
      if (shares[p] > worst[p]) {
        worst[p] = shares[p], found[p].agent = agent.id, found[p].seconds = when[p];
      }
    }
  }
  return found;
}

inline double Agent::overlap(double seconds, double x, double y, double heading, double length,
                             double width) const {
  return risks({*this}, {Plan{Pose{x, y, heading}}}, {seconds}, length, width)[0].probability;
}

}  // namespace traj_agg_ros
