from bench import bench, soapy_modules  # noqa: F401
