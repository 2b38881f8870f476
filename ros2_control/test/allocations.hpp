#pragma once

// How often this thread has called new or delete, in any library.
long heap_calls();
