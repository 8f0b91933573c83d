// A box with a corner at the origin, in metres. A case changes the constants with [geometry] parameters.
SetFactory("OpenCASCADE");
DefineConstant[ length = 0.1, width = 0.05, height = 0.01, size = 0.004 ];

Box(1) = {0, 0, 0, length, width, height};
Mesh.MeshSizeMax = size;

Physical Volume("plate") = {1};
Physical Surface("sides") = {1, 2, 3, 4};
Physical Surface("bottom") = {5};
Physical Surface("top") = {6};
