// The probability that an uncertain box overlaps a known one. traj_agg_ros/overlap.py is the same
// in Python, and explains the method.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <cstddef>
#include <utility>
#include <vector>

namespace traj_agg_ros {

// An agent at one time, in the message's frame.
struct Box {
  double x, y, heading, var_x, cov_xy, var_y, var_heading, length, width;

  // Anticlockwise from the front left.
  std::array<std::array<double, 2>, 4> corners() const {
    const double cos = std::cos(heading), sin = std::sin(heading);
    const auto corner = [&](double u, double v) {
      return std::array<double, 2>{x + (u * cos - v * sin) / 2, y + (u * sin + v * cos) / 2};
    };
    return {corner(length, width), corner(-length, width), corner(-length, -width),
            corner(length, -width)};
  }
};

struct Pose {
  double x, y, heading;  // of a box's centre
};
using Plan = std::vector<Pose>;

namespace detail {

using Point = std::complex<double>;
inline constexpr double kFar = 3.5;      // deviations, beyond which the mass counts as none
inline constexpr int kCells = 64;        // along each side of the table
inline constexpr double kFloor = 1e-6;   // m^2: the least variance
inline constexpr double kSlack = 0.002;  // by which a time must be able to beat the highest overlap
inline constexpr int kMostHeadings = 48;

// T(h, q / h), from a table with rows by h, and columns by q / (h + q).
inline double owens_t(double h, double q) {
  static const auto table = [] {
    std::vector<std::array<double, kCells + 1>> rows(kCells + 1);
    for (int i = 0; i <= kCells; ++i) {
      for (int j = 0; j < kCells; ++j) {
        const double from = std::atan2(j, kCells - j), to = std::atan2(j + 1, kCells - j - 1);
        const double reach = kFar * i / kCells / std::cos((from + to) / 2);
        rows[i][j + 1] =
            rows[i][j] + std::exp(-reach * reach / 2) * (to - from) / 6.283185307179586;
      }
    }
    return rows;
  }();
  const double row = h * (kCells / kFar),
               column = kCells * std::abs(q) / (h + std::abs(q) + 1e-300);
  const auto cell = [](double at) { return at < kCells - 1 ? static_cast<int>(at) : kCells - 1; };
  const int i = cell(row), j = cell(column);
  const auto in = [&](const auto& own) { return own[j] + (column - j) * (own[j + 1] - own[j]); };
  return std::copysign(in(table[i]) + (row - i) * (in(table[i + 1]) - in(table[i])), q);
}

// Of the standard normal. `sides` are the first four edges, anticlockwise.
inline double octagon_mass(Point centre, const std::array<Point, 4>& sides) {
  centre += Point(1e-7, 2e-7);  // on a corner itself, the edges' angles are undefined
  Point corner = (sides[0] + sides[1] + sides[2] + sides[3]) * -0.5;
  double inside = 1, beyond = 0;
  for (const Point side : sides) {
    const double length = std::sqrt(std::norm(side));
    const Point back = std::conj(side) / (length + 1e-300);
    for (const Point start : {(corner + centre) * back, (corner - centre) * back}) {
      const double h = -start.imag(), q = start.real();
      if (h < 0) inside = 0;
      if (std::abs(h) < kFar) {
        beyond += (h < 0 ? -1 : 1) * (owens_t(std::abs(h), q + length) - owens_t(std::abs(h), q));
      }
    }
    corner += side;
  }
  return inside - beyond;
}

// Along a direction, their covariance, and across it.
inline std::array<double, 3> variances(const Box& box, Point way) {
  const double c = way.real(), s = way.imag();
  const double along = box.var_x * c * c + 2 * box.cov_xy * c * s + box.var_y * s * s;
  const double both = (box.var_y - box.var_x) * c * s + box.cov_xy * (c * c - s * s);
  return {std::max(along, kFloor), both, std::max(box.var_x + box.var_y - along, kFloor)};
}

// How many to try, and the deviations between them: more, the further the corners swing.
inline std::pair<int, double> headings(const Box& box) {
  const double least =
      (box.var_x + box.var_y - std::hypot(box.var_x - box.var_y, 2 * box.cov_xy)) / 2;
  const double swing =
      std::hypot(box.length, box.width) / 2 * std::sqrt(box.var_heading / std::max(least, kFloor));
  const double pairs = std::min(1.5 * swing + box.var_heading, kMostHeadings / 2 - 1.0);
  const int count = swing > 0.05 ? 2 + 2 * static_cast<int>(pairs) : 1;
  return {count, std::min(1.6, 5.0 / count)};
}

// It works in the known box's frame, sheared so that the covariance is the identity.
inline double overlap(const Box& box, Point place, Point way, double length, double width) {
  const auto [along, both, across] = variances(box, way);
  const Point y_axis(0, 1 / std::sqrt(std::max(across - both * both / along, kFloor)));
  const Point x_axis = 1 / std::sqrt(along) - y_axis * (both / along);
  const Point offset = (Point(box.x, box.y) - place) * std::conj(way);
  const Point centre = x_axis * offset.real() + y_axis * offset.imag();
  const auto [count, spacing] = headings(box);
  double total = 0, weights = 0;
  for (int index = 0; index < count; ++index) {
    const double z = (index - (count - 1) / 2.0) * spacing, weight = std::exp(-z * z / 2);
    const Point turn =
        std::polar(1.0, box.heading + z * std::sqrt(box.var_heading)) * std::conj(way);
    double c = std::abs(turn.real()), s = std::abs(turn.imag()), first = box.length,
           second = box.width;
    if (turn.real() * turn.imag() < 0) std::swap(c, s), std::swap(first, second);
    const Point rising = x_axis * c + y_axis * s, falling = y_axis * c - x_axis * s;
    total += weight * octagon_mass(centre, {x_axis * length, rising * first, y_axis * width,
                                            falling * second});
    weights += weight;
  }
  return std::clamp(total / weights, 0.0, 1.0);
}

struct Peak {
  double overlap = 0;
  std::size_t step = 0;
};

class Plans {
 public:
  Plans(const std::vector<Plan>& plans, std::size_t steps, double length, double width)
      : count_(plans.size()), length_(length), width_(width), steps_(steps) {
    for (const Plan& plan : plans) {
      for (std::size_t k = 0; k < steps; ++k) {
        auto& [poses, west, east, south, north] = steps_[k];
        poses.emplace_back(Point(plan[k].x, plan[k].y), std::polar(1.0, plan[k].heading));
        west = std::min(west, plan[k].x), east = std::max(east, plan[k].x);
        south = std::min(south, plan[k].y), north = std::max(north, plan[k].y);
      }
    }
  }

  // For each plan, against one mode's box at each step.
  std::vector<Peak> highest_overlaps(const std::vector<Box>& boxes) const {
    std::vector<std::vector<std::pair<double, std::size_t>>> gaps(count_);
    for (std::size_t k = 0; k < boxes.size(); ++k) {
      const Box& box = boxes[k];
      const auto& [poses, west, east, south, north] = steps_[k];
      const double diagonal = std::hypot(box.length, box.width);
      const double reach = (std::hypot(length_, width_) + diagonal) / 2;
      const double dx = reach + kFar * std::sqrt(box.var_x),
                   dy = reach + kFar * std::sqrt(box.var_y);
      if (box.x <= west - dx || box.x >= east + dx || box.y <= south - dy || box.y >= north + dy)
        continue;
      const auto [count, spacing] = headings(box);
      const double swing =
          diagonal * std::min((count - 1) / 2.0 * spacing * std::sqrt(box.var_heading), 1.0);
      const Point facing = std::polar(1.0, box.heading);
      for (std::size_t p = 0; p < count_; ++p) {
        const auto [place, way] = poses[p];
        const Point offset = (Point(box.x, box.y) - place) * std::conj(way),
                    turn = facing * std::conj(way);
        const double c = std::abs(turn.real()), s = std::abs(turn.imag());
        const double front =
            std::abs(offset.real()) - (length_ + swing + box.length * c + box.width * s) / 2;
        const double side =
            std::abs(offset.imag()) - (width_ + swing + box.length * s + box.width * c) / 2;
        const auto spread = variances(box, way);
        const double gap = std::max(front / std::sqrt(spread[0]), side / std::sqrt(spread[2]));
        if (gap < kFar) gaps[p].emplace_back(gap, k);  // in deviations, which bound the overlap
      }
    }
    std::vector<Peak> peaks(count_);
    for (std::size_t p = 0; p < count_; ++p) {
      std::sort(gaps[p].begin(), gaps[p].end());
      for (const auto& [gap, k] : gaps[p]) {  // nearest first, until the rest cannot be higher
        if (std::erfc(gap / std::sqrt(2.0)) / 2 < peaks[p].overlap + kSlack) break;
        const auto [place, way] = steps_[k].poses[p];
        const double chance = overlap(boxes[k], place, way, length_, width_);
        if (chance > peaks[p].overlap) peaks[p] = {chance, k};
      }
    }
    return peaks;
  }

 private:
  struct Step {
    std::vector<std::pair<Point, Point>> poses;  // each plan's place and direction
    double west = HUGE_VAL, east = -HUGE_VAL, south = HUGE_VAL, north = -HUGE_VAL;
  };
  std::size_t count_;
  double length_, width_;
  std::vector<Step> steps_;
};

}  // namespace detail
}  // namespace traj_agg_ros
