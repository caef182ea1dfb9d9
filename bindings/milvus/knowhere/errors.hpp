// Exceptions inside the plugin, and Knowhere's statuses outside it.

#ifndef GRAND_KNOWHERE_ERRORS_HPP
#define GRAND_KNOWHERE_ERRORS_HPP

#include <knowhere/expected.h>
#include <knowhere/log.h>

#include <grand.hpp>
#include <new>
#include <stdexcept>
#include <string>

namespace grand::milvus {

// A failure that has a Knowhere status of its own.
struct Failure : std::runtime_error {
    Failure(knowhere::Status code, const std::string& message) : std::runtime_error(message), status(code) {}

    knowhere::Status status;
};

// For the calls that grand.hpp does not wrap.
inline void check(grand_status_t status) {
    if (status != GRAND_OK) throw Error(status, grand_last_error());
}

inline knowhere::Status status_of(const std::exception& exception) {
    using knowhere::Status;
    if (const auto* failure = dynamic_cast<const Failure*>(&exception)) return failure->status;
    if (dynamic_cast<const std::bad_alloc*>(&exception)) return Status::malloc_error;
    const auto* error = dynamic_cast<const Error*>(&exception);
    switch (error ? error->status() : GRAND_INTERNAL) {
        case GRAND_OUT_OF_MEMORY:
            return Status::malloc_error;
        case GRAND_IO:
            return Status::disk_file_error;
        case GRAND_UNSUPPORTED:
            return Status::not_implemented;
        case GRAND_NOT_A_SNAPSHOT:
        case GRAND_SNAPSHOT_TRUNCATED:
        case GRAND_SNAPSHOT_DAMAGED:
        case GRAND_SNAPSHOT_TOO_NEW:
            return Status::invalid_binary_set;
#ifdef GRAND_KNOWHERE_CANCELLATION
        // Knowhere has one status for both.
        case GRAND_CANCELLED:
            return Status::timeout;
#endif
        // Every release has an inner error for each of its engines, but not a general one.
        case GRAND_DEVICE_FAULT:
        case GRAND_INTERNAL:
            return Status::hnsw_inner_error;
        default:
            return Status::invalid_args;
    }
}

// The value of `body`, or its exception as an error, which is also logged.
template <class Body>
auto attempt(const char* action, Body body) -> knowhere::expected<decltype(body())> {
    try {
        return body();
    } catch (const std::exception& exception) {
        std::string message = std::string("GrAND cannot ") + action + ": " + exception.what();
        LOG_KNOWHERE_ERROR_ << message;
        return knowhere::expected<decltype(body())>::Err(status_of(exception), message);
    }
}

// The same for the calls that return a bare status, whose message is then in the log alone.
template <class Body>
knowhere::Status attempt_status(const char* action, Body body) {
    auto outcome = attempt(action, [&] {
        body();
        return true;
    });
    return outcome.error();
}

}  // namespace grand::milvus

#endif
