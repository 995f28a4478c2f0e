"""Build the compiled core. Everything else is in pyproject.toml."""

import os
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNELS = Path("sklearn_bilevel/_kernels")
# These let GCC and Clang vectorise without changing any result, whatever a user's CFLAGS drop.
# MSVC ignores them.
FLAGS = ["-O3", "-g0", "-fno-wrapv", "-fno-math-errno", "-fno-trapping-math"]
# In columns.pyx alone, sums may be reordered as well.
REORDERING = [
    "-fno-signed-zeros",
    "-fassociative-math",
    "-funroll-loops",
    "-fvariable-expansion-in-unroller",
]


class BuildKernels(build_ext):
    def finalize_options(self):
        super().finalize_options()
        self.parallel = self.parallel or min(os.cpu_count() or 1, 4)

    def build_extensions(self):
        from Cython.Build import cythonize

        # Cython cannot run on several threads, so only the C compiler does.
        for extension, translated in zip(self.extensions, cythonize(self.extensions), strict=True):
            extension.sources = translated.sources
        super().build_extensions()

    def run(self):
        # Kernels call each other through tables, so an old one must never sit beside new ones.
        for folder in (Path(self.build_lib) / KERNELS, *[KERNELS] * bool(self.inplace)):
            for extension in self.extensions:
                (folder / Path(self.get_ext_filename(extension.name)).name).unlink(missing_ok=True)
        super().run()


def kernel(source):
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        extra_compile_args=FLAGS + REORDERING * (source.stem == "columns"),
        # The package installs and works where there is no C compiler.
        optional=True,
    )


setup(
    ext_modules=[kernel(source) for source in sorted(KERNELS.glob("*.pyx"))],
    cmdclass={"build_ext": BuildKernels},
)
