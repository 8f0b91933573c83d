// Half of a bar's section, in metres. The cells have `size` at the quenched end, and grow by `growth` of the distance.
DefineConstant[ radius = 0.0125, length = 0.1, size = 0.001, growth = 0.2 ];

SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, radius, length};
Field[1] = MathEval;
Field[1].F = Sprintf("%g + %g * y", size, growth);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;

Physical Surface("bar") = {1};
Physical Curve("end") = {1};
Physical Curve("side") = {2};
