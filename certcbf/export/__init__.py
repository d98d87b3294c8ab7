"""A certificate's set and policy as C or ONNX."""
