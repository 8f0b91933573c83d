// A solid cylinder about the z axis, in metres, with its face at z = 0 and its body above that.
SetFactory("OpenCASCADE");
DefineConstant[ radius = 0.015, height = 0.008, size = 0.003 ];

Cylinder(1) = {0, 0, 0, 0, 0, height, radius};
Mesh.MeshSizeMax = size;
Mesh.ElementOrder = 2;

Physical Volume("slug") = {1};
Physical Surface("side") = {1};
Physical Surface("back") = {2};
Physical Surface("face") = {3};
