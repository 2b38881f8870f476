#include "network.hpp"

#include <cmath>
#include <fstream>
#include <sstream>

namespace repetitive_control {

std::string read_file(const std::string &path)
{
    std::ifstream file(path, std::ios::binary);
    std::ostringstream text;
    if (!file || !(text << file.rdbuf()))
        throw Refusal("cannot read a network from '" + path + "'");
    return text.str();
}

Network::Network(const std::string &text, rc_kind kind, double update_rate)
    : storage_(rc_storage_size(text.data(), text.size()) / sizeof(double) + 1)
{
    const size_t bytes = storage_.size() * sizeof(double);
    if (const char *fault = rc_load(text.data(), text.size(), storage_.data(), bytes, &program_))
        throw Refusal(std::string("the network does not load: ") + fault);
    if (program_.kind != kind)
        throw Refusal(kind == RC_PLANT ? "the network is a controller, not a plant"
                                       : "the network is a plant, not a controller");
    if (update_rate != 0 && !(std::abs(program_.step_rate - update_rate) <= 1e-9 * update_rate)) {
        std::ostringstream message;
        message.precision(12);
        message << "the network is made for " << program_.step_rate << " Hz, but the update rate is " << update_rate
                << " Hz";
        throw Refusal(message.str());
    }
}

} // namespace repetitive_control
