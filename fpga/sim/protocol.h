// How foodog talks to a model: a command a line on standard input. Each is answered by a line for
// each event that it brought about, and then by "= TIME" and any words. Numbers are decimal, times
// are in ns, and octets are hexadecimal.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <iostream>
#include <sstream>
#include <string>
#include <vector>

using Octets = std::vector<uint8_t>;

template <class T>
T next(std::istream& in) {
    T value{};
    if (!(in >> value)) {
        std::cerr << "model: a command lacks an argument\n";
        std::exit(2);
    }
    return value;
}

inline Octets next_octets(std::istream& in) {
    auto digit = [](char c) { return c <= '9' ? c - '0' : c - 'a' + 10; };
    const auto text = next<std::string>(in);
    Octets octets;
    for (size_t at = 0; at + 1 < text.size(); at += 2) octets.push_back(digit(text[at]) << 4 | digit(text[at + 1]));
    return octets;
}

// A frame that has left a port: when it began to, the low 32 bits of its stamp, and its queue.
inline void report_frame(int port, uint64_t time, uint32_t stamp, int queue, const Octets& octets) {
    std::string text;
    for (uint8_t octet : octets) text += {"0123456789abcdef"[octet >> 4], "0123456789abcdef"[octet & 15]};
    std::cout << "frame " << port << ' ' << time << ' ' << stamp << ' ' << queue << ' ' << text << '\n';
}

// Every model knows "run TIME". A command that starts with "+" gets no answer of its own.
template <class Model>
int serve(Model& model) {
    std::ios::sync_with_stdio(false);
    std::cin.tie(nullptr);
    for (std::string line; std::getline(std::cin, line);) {
        const bool quiet = line[0] == '+';
        std::istringstream in(line.substr(quiet));
        const auto command = next<std::string>(in);
        std::vector<uint32_t> words;
        if (command == "run") {
            for (const auto until = next<uint64_t>(in); model.now < until;) model.cycle();
        } else if (!model.obey(command, in, words)) {
            std::cerr << "model: no command " << command << '\n';
            return 2;
        }
        if (quiet) continue;
        std::cout << "= " << model.now;
        for (uint32_t word : words) std::cout << ' ' << word;
        std::cout << std::endl;
    }
    return 0;
}
