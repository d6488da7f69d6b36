# The simulator.  It links the library's own objects, and takes over their clock.

SIMULATOR_OBJECTS := $(patsubst %.c,build/client/%.o,$(wildcard simulator/*.c))
SIMULATED_OBJECTS = $(SIMULATOR_OBJECTS) $(CORE_SOURCES:%.c=build/client/%.o)
SIMULATOR_LIBS = -Wl,--wrap=clock_gettime $(LDFLAGS) $(LDFLAGS_EX) $(LIBRARY_LIBS)

.PHONY: simulator
simulator: build/simulate

build/simulate: $(SIMULATED_OBJECTS)
	$(CC) $(CFLAGS) -o $@ $^ $(SIMULATOR_LIBS)

# The same, with build/mutant.c in place of the file that ORIGINAL names.
build/mutant: build/mutant.c $(filter-out build/client/$(ORIGINAL:.c=.o),$(SIMULATED_OBJECTS))
	$(CC) $(CFLAGS) -w $(LIBRARY_CPPFLAGS) -iquote simulator -o $@ $^ $(SIMULATOR_LIBS)

-include $(SIMULATOR_OBJECTS:.o=.d)
