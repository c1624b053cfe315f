// Loaded after tsx has chosen its cache, and before the test: see run-files.
process.env.TMPDIR = process.env.DAVIT_TEST_MACHINE;
