# make lint for Python, JavaScript and Java.

OTHER_SOURCES := $(shell find examples bench t -type f 2>/dev/null | sort)
PYTHON_FILES = $(filter %.py,$(OTHER_SOURCES))
JAVA_FILES = $(filter %.java,$(OTHER_SOURCES))
SHELL_FILES += $(filter %.sh,$(OTHER_SOURCES))

.PHONY: lint-python lint-javascript lint-java
lint-all: lint-python lint-javascript lint-java

# By their full names: another Python on the PATH would not see Debian's psycopg.
lint-python:
	/usr/bin/flake8 --max-line-length=100 $(PYTHON_FILES)
	/usr/bin/mypy --strict --no-error-summary --cache-dir=build/mypy $(PYTHON_FILES)

lint-javascript:
	NODE_PATH=/usr/share/nodejs eslint --format=unix --max-warnings=0 \
		$(filter %.js,$(OTHER_SOURCES))

# checkstyle's exit status ignores warnings, and all that this style finds are warnings.
lint-java:
	javac -Xlint:all,-path -Werror -cp '$(BENCH_CLASSPATH)' -d build/lint $(JAVA_FILES)
	checkstyle -c /google_checks.xml -o build/lint/checkstyle.txt $(JAVA_FILES)
	! grep '^\[' build/lint/checkstyle.txt
