#include "control_loop.hpp"

#include <algorithm>
#include <cmath>

namespace repetitive_control {

std::unique_ptr<Designs> load_designs(const std::vector<std::string> &texts, const std::vector<std::string> &joints,
                                      double update_rate)
{
    if (texts.size() != 1 && texts.size() != joints.size())
        throw Refusal("there are " + std::to_string(texts.size()) + " networks for " + std::to_string(joints.size()) +
                      " joints; give one for each joint, or one for all");
    auto designs = std::make_unique<Designs>();
    for (size_t i = 0; i < joints.size(); i++) {
        try {
            designs->emplace_back(texts[texts.size() == 1 ? 0 : i], update_rate);
        } catch (const Refusal &refusal) {
            throw Refusal(joints[i] + ": " + refusal.what());
        }
    }
    return designs;
}

ControlLoop::ControlLoop(std::unique_ptr<Designs> designs, double update_rate, int max_missed)
    : taken_(designs.get()), axes_(designs->begin(), designs->end()), clock_(update_rate, max_missed)
{
    owned_.push_back(std::move(designs));
}

void ControlLoop::offer(std::unique_ptr<Designs> designs)
{
    if (designs->size() != axes_.size())
        throw Refusal("the new designs are for another number of joints");
    if (offered_.exchange(nullptr))
        owned_.pop_back();
    // An offer is taken only when no fade runs, so at most the last two that were taken are in use.
    while (owned_.size() > 2)
        owned_.pop_front();
    for (size_t i = 0; i < designs->size(); i++)
        (*designs)[i].prepare_to_follow((*owned_.back())[i]);
    owned_.push_back(std::move(designs));
    offered_.store(owned_.back().get());
}

void ControlLoop::restart()
{
    if (Designs *designs = offered_.exchange(nullptr))
        taken_ = designs;
    for (size_t i = 0; i < axes_.size(); i++)
        axes_[i].restart((*taken_)[i]);
    clock_.restart();
}

void ControlLoop::take_offer()
{
    if (std::any_of(axes_.begin(), axes_.end(), [](const Axis &axis) { return axis.swapping(); })) {
        for (Axis &axis : axes_)
            axis.hurry();
    } else if (Designs *designs = offered_.exchange(nullptr)) {
        taken_ = designs;
        for (size_t i = 0; i < axes_.size(); i++)
            axes_[i].swap_to((*designs)[i]);
    }
}

void ControlLoop::update(double period, const double *measurements, const double *references)
{
    if (offered_.load())
        take_offer();
    const CycleClock::Due due = clock_.advance(period);
    for (size_t i = 0; i < axes_.size(); i++) {
        if (due.gap)
            axes_[i].forget();
        for (int missed = 1; missed < due.steps; missed++)
            axes_[i].step(NAN, NAN);
        if (due.steps > 0)
            axes_[i].step(measurements[i], references[i]);
    }
}

} // namespace repetitive_control
