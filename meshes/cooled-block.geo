// A block with a square channel for coolant, in metres. Its heated face is centred on the origin, and its depth is the
// last coordinate. With a length of 0 it is the 2D section.
SetFactory("OpenCASCADE");
DefineConstant[ width = 0.028, length = 0.012, height = 0.016, armour = 0.006, channel = 0.006, size = 0.002 ];
e = 1e-6;

If (length > 0)
  Box(1) = {-width / 2, -length / 2, -height, width, length, height};
  Box(2) = {-channel / 2, -length / 2, -armour - channel, channel, length, channel};
  BooleanDifference(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
  Physical Volume("block") = {3};
  Physical Surface("face") = Surface In BoundingBox{-width, -length, -e, width, length, e};
  Physical Surface("channel") = Surface In BoundingBox{
    -channel / 2 - e, -length, -armour - channel - e, channel / 2 + e, length, -armour + e};
  Physical Surface("flank") = Surface In BoundingBox{width / 2 - e, -length, -height - e, width, length, e};
Else
  Rectangle(1) = {-width / 2, -height, 0, width, height};
  Rectangle(2) = {-channel / 2, -armour - channel, 0, channel, channel};
  BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
  Physical Surface("block") = {3};
  Physical Curve("face") = Curve In BoundingBox{-width, -e, -e, width, e, e};
  Physical Curve("channel") = Curve In BoundingBox{
    -channel / 2 - e, -armour - channel - e, -e, channel / 2 + e, -armour + e, e};
  Physical Curve("flank") = Curve In BoundingBox{width / 2 - e, -height - e, -e, width, e, e};
EndIf
Mesh.MeshSizeMax = size;
