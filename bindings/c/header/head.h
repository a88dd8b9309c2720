/* The C library of VAST, spatial publish/subscribe for games. C99 or C++11.
 * Generated: to change it, edit bindings/c and run `UPDATE_HEADER=1 cargo test -p vast-c`.
 *
 * Errors     A negative VastResult is an error, and vast_error_message() says why. A null pointer
 *            is an error, except: where a comment allows it; for a payload of size 0; for the
 *            `request` that an operation gives, if you do not want it; and in the _free functions.
 * Strings    UTF-8, ended by a NUL. Arguments are copied before the call returns.
 * Ownership  You own a `VastThing *` that you are given, and pass it once to its _free function.
 *            If the call fails it is null. A `const` pointer is lent, for as long as stated.
 * Blocking   Only vast_wait, vast_request_wait and vast_shutdown block. There are no callbacks.
 * Threads    Any threads may use a client at once, but only one may poll it, and none may be using
 *            it when it is freed. Everything else is for one thread at a time, whichever that is.
 * Versions   Nothing here will be changed or removed. Structs grow at their end, so start those
 *            with a `size` from VAST_INIT. Ignore event kinds and flags that you do not know.
 */

#ifndef VAST_H
#define VAST_H
