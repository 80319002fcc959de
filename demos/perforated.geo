// The geometry of perforated.msh, in metres. To mesh it again: gmsh -2 perforated.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {-0.6, -0.4, 0, 1.2, 0.8, 0.1};
Disk(2) = {0, 0, 0, 0.15};
Disk(3) = {-0.42, -0.22, 0, 0.04};
Disk(4) = {0.42, -0.22, 0, 0.04};
Disk(5) = {0.42, 0.22, 0, 0.04};
Disk(6) = {-0.42, 0.22, 0, 0.04};
BooleanDifference(7) = {Surface{1}; Delete;}{Surface{2:6}; Delete;};

opening() = Curve In BoundingBox{-0.2, -0.2, -1, 0.2, 0.2, 1};
bolts() = Curve In BoundingBox{-0.5, -0.3, -1, 0.5, 0.3, 1};
rim() = Curve{:};
rim() -= bolts();
bolts() -= opening();
Physical Curve("rim") = {rim()};
Physical Curve("opening") = {opening()};
Physical Curve("bolts") = {bolts()};
Physical Surface("plate") = {7};

Mesh.MeshSizeMax = 0.06;
Mesh.MinimumCirclePoints = 12;
Mesh.RecombineAll = 1;
