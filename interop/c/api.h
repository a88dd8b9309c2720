#ifndef API_H
#define API_H

#include "checks.h"

void test_messages(const char *ticket);
void test_misuse(const char *ticket);
void test_objects(const char *ticket);
void test_rotations(const char *ticket);

#endif
