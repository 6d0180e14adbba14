#pragma once

#include <string>
#include <vector>

namespace gr::turboeq::kernels
{

/// The instruction sets that this build has and this processor runs, best first, "scalar" last.
std::vector<std::string> instruction_sets();

std::string instruction_set();

/// Makes every kernel use the named set. Call it while no kernel runs.
void use_instruction_set(const std::string& name);

} // namespace gr::turboeq::kernels
